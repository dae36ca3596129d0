// Runs ViSP's model-based tracker on Castle-simu with the settings that come with the sequence.
// Usage: visp_castle FOLDER edges|hybrid 0|1, where 1 adds the cube to the model.
// Prints "frame", the milliseconds and a 3x4 pose for each frame.
// appearance.py builds and calls it. ViSP is GPL, so the program is not to be shipped.
#include <chrono>
#include <cstdio>
#include <fstream>
#include <string>

#include <visp3/io/vpImageIo.h>
#include <visp3/mbt/vpMbGenericTracker.h>

int main(int argc, char **argv) {
  if (argc != 4) return 2;
  const std::string folder = argv[1];
  int kind = vpMbGenericTracker::EDGE_TRACKER;
  if (std::string(argv[2]) == "hybrid") kind |= vpMbGenericTracker::KLT_TRACKER;
  vpMbGenericTracker tracker(1, kind);
  tracker.loadConfigFile(folder + "/Config/chateau.xml");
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
  for (int frame = 1; frame <= 40; ++frame) {
    char name[40];
    std::snprintf(name, sizeof name, "/Images/Image_%04d.pgm", frame);
    vpImageIo::read(image, folder + name);
    const auto start = std::chrono::steady_clock::now();
    if (frame == 1) tracker.initFromPose(image, pose);
    tracker.track(image);
    const std::chrono::duration<double, std::milli> time = std::chrono::steady_clock::now() - start;
    tracker.getPose(pose);
    std::printf("\nframe %f", time.count());
    for (int k = 0; k < 12; ++k) std::printf(" %.9f", pose[k / 4][k % 4]);
    std::printf("\n");
  }
}
