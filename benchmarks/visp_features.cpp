// Times Debian's ViSP on dots with a pose, and on AprilTag detection. Prints microseconds a frame.
//   visp_features dots IMAGE...     the four dots of mire-2, started from their known places
//   visp_features tag IMAGE...
#include <chrono>
#include <cstdio>
#include <string>
#include <vector>

#include <visp3/blob/vpDot2.h>
#include <visp3/core/vpPixelMeterConversion.h>
#include <visp3/detection/vpDetectorAprilTag.h>
#include <visp3/io/vpImageIo.h>
#include <visp3/vision/vpPose.h>

using Clock = std::chrono::steady_clock;
using Images = std::vector<vpImage<unsigned char>>;

static void report(Clock::time_point start) {
  std::printf("%f\n", std::chrono::duration<double, std::micro>(Clock::now() - start).count());
}

static void dots(const Images &images) {
  const double starts[4][2] = {{85, 179}, {215, 167}, {242, 248}, {93, 266}};
  const double model[4][2] = {{-0.07, -0.06}, {0.07, -0.06}, {0.07, 0.06}, {-0.07, 0.06}};
  const vpCameraParameters camera(592, 570, 192, 144);
  vpDot2 trackers[4];
  vpHomogeneousMatrix pose;
  for (int i = 0; i < 4; i++) trackers[i].initTracking(images[0], vpImagePoint(starts[i][1], starts[i][0]));
  for (size_t frame = 0; frame < images.size(); frame++) {
    const auto start = Clock::now();
    vpPose solver;
    for (int i = 0; i < 4; i++) {
      trackers[i].track(images[frame]);
      double x = 0, y = 0;
      vpPixelMeterConversion::convertPoint(camera, trackers[i].getCog(), x, y);
      vpPoint point(model[i][0], model[i][1], 0);
      point.set_x(x);
      point.set_y(y);
      solver.addPoint(point);
    }
    solver.computePose(frame ? vpPose::VIRTUAL_VS : vpPose::DEMENTHON_VIRTUAL_VS, pose);
    report(start);
  }
}

static void tag(const Images &images) {
  vpDetectorAprilTag detector;
  detector.setAprilTagQuadDecimate(2);
  for (const auto &image : images) {
    const auto start = Clock::now();
    if (detector.detect(image)) report(start);
  }
}

int main(int count, char **arguments) {
  Images images(count - 2);
  for (int i = 2; i < count; i++) vpImageIo::read(images[i - 2], arguments[i]);
  std::string(arguments[1]) == "dots" ? dots(images) : tag(images);
}
