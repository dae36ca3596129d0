// Runs ViSP's model-based tracker on Castle-simu with the settings that come with the sequence.
// Usage: visp_castle FOLDER edges|hybrid|depth 0|1, where 1 adds the cube to the model.
// "hybrid" is edges and KLT, and "depth" adds dense depth. Making the point cloud is not timed.
// Prints "frame", the CPU milliseconds and a 3x4 pose for each frame.
// appearance.py builds and calls it. ViSP is GPL, so the program is not to be shipped.
#include <cstdint>
#include <cstdio>
#include <ctime>
#include <fstream>
#include <map>
#include <string>
#include <vector>

#include <visp3/io/vpImageIo.h>
#include <visp3/mbt/vpMbGenericTracker.h>

const unsigned WIDTH = 640, HEIGHT = 480;

// The file holds its height and width, and then 16-bit depths that span 2 m.
void read_cloud(const std::string &path, std::vector<vpColVector> &cloud) {
  std::vector<std::uint16_t> raw(WIDTH * HEIGHT);
  std::ifstream file(path, std::ios::binary);
  file.seekg(8).read(reinterpret_cast<char *>(raw.data()), 2 * raw.size());
  cloud.resize(raw.size(), vpColVector(3));
  for (unsigned i = 0; i < raw.size(); ++i) {
    const double z = raw[i] * 2.0 / 65535;
    cloud[i][0] = (i % WIDTH - 320.0) / 700 * z;
    cloud[i][1] = (i / WIDTH - 240.0) / 700 * z;
    cloud[i][2] = z;
  }
}

int main(int argc, char **argv) {
  if (argc != 4) return 2;
  const std::string folder = argv[1], mode = argv[2];
  const bool has_depth = mode == "depth";
  std::vector<int> kinds{vpMbGenericTracker::EDGE_TRACKER};
  if (mode != "edges") kinds[0] |= vpMbGenericTracker::KLT_TRACKER;
  if (has_depth) kinds.push_back(vpMbGenericTracker::DEPTH_DENSE_TRACKER);
  vpMbGenericTracker tracker(kinds);
  if (has_depth) {
    tracker.loadConfigFile(folder + "/Config/chateau.xml", folder + "/Config/chateau_depth.xml");
    tracker.setCameraTransformationMatrix("Camera2", vpHomogeneousMatrix(-0.05, 0, 0, 0, 0, 0));
  } else {
    tracker.loadConfigFile(folder + "/Config/chateau.xml");
  }
  tracker.loadModel(folder + "/Models/chateau.cao");
  if (argv[3][0] == '1') {
    const vpHomogeneousMatrix cube{-1, 0, 0, -0.2, 0, 0, 1, 0.12, 0, 1, 0, -0.15};
    tracker.loadModel(folder + "/Models/cube.cao", false, cube);
  }
  tracker.setGoodMovingEdgesRatioThreshold(0.1);  // at its default, ViSP gives up on this model
  vpHomogeneousMatrix pose;
  std::ifstream first(folder + "/CameraPose/Camera_001.txt");
  pose.load(first);
  vpImage<unsigned char> image;
  std::vector<vpColVector> cloud;
  std::map<std::string, const vpImage<unsigned char> *> images{{"Camera1", &image}};
  std::map<std::string, const std::vector<vpColVector> *> clouds{{"Camera2", &cloud}};
  std::map<std::string, unsigned> widths{{"Camera2", WIDTH}}, heights{{"Camera2", HEIGHT}};
  for (int frame = 1; frame <= 40; ++frame) {
    char name[40];
    std::snprintf(name, sizeof name, "/Images/Image_%04d.pgm", frame);
    vpImageIo::read(image, folder + name);
    std::snprintf(name, sizeof name, "/Depth/Depth_%04d.bin", frame);
    if (has_depth) read_cloud(folder + name, cloud);
    const std::clock_t start = std::clock();
    if (frame == 1) tracker.initFromPose(image, pose);
    if (has_depth) {
      tracker.track(images, clouds, widths, heights);
    } else {
      tracker.track(image);
    }
    const double milliseconds = 1000.0 * (std::clock() - start) / CLOCKS_PER_SEC;
    tracker.getPose(pose);
    std::printf("\nframe %f", milliseconds);
    for (int k = 0; k < 12; ++k) std::printf(" %.9f", pose[k / 4][k % 4]);
    std::printf("\n");
  }
}
