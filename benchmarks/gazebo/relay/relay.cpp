// Joins Gazebo's transport to lines of text, since its Python bindings are not everywhere.
//
//   usage   relay ROBOT...
//   writes  clock TIME
//           pose MODEL TIME X Y QX QY QZ QW
//           odom ROBOT TIME X Y QZ QW SPEED TURN_RATE
//           scan ROBOT TIME ANGLE_MIN ANGLE_MAX ANGLE_STEP RANGE_MIN RANGE_MAX RANGE...
//           answer 0|1
//   reads   cmd_vel ROBOT SPEED TURN_RATE
//           request SERVICE TYPE MESSAGE_AS_TEXT

#include <gz/msgs/boolean.pb.h>
#include <gz/msgs/clock.pb.h>
#include <gz/msgs/laserscan.pb.h>
#include <gz/msgs/odometry.pb.h>
#include <gz/msgs/pose_v.pb.h>
#include <gz/msgs/twist.pb.h>

#include <cstdlib>
#include <gz/msgs/Factory.hh>
#include <gz/transport/Node.hh>
#include <iostream>
#include <map>
#include <mutex>
#include <sstream>
#include <thread>
#include <vector>

namespace msgs = gz::msgs;
using gz::transport::Node;

constexpr double kClockStep = 0.0099;     // s; a tick for each step of the physics costs too much
constexpr unsigned kAnswerWait = 120000;  // ms

static void write(const std::string &head, const std::vector<double> &numbers) {
  static std::mutex mutex;
  std::ostringstream line;
  line.precision(10);
  line << head;
  for (double number : numbers) line << ' ' << number;
  std::lock_guard lock(mutex);
  std::cout << line.str() << std::endl;
}

static double seconds(const msgs::Time &time) { return time.sec() + time.nsec() / 1e9; }

static void onClock(const msgs::Clock &clock) {
  static double last = -1;
  double time = seconds(clock.sim());
  // A paused Gazebo repeats its time, and a reset one goes back.
  if (time <= last || time >= last + kClockStep) write("clock", {last = time});
}

static void relaySensors(Node &node, const std::string &robot) {
  node.Subscribe<msgs::Odometry>("/" + robot + "/odom", [robot](const msgs::Odometry &odom) {
    const auto &place = odom.pose().position();
    const auto &turn = odom.pose().orientation();
    write("odom " + robot, {seconds(odom.header().stamp()), place.x(), place.y(), turn.z(),
                            turn.w(), odom.twist().linear().x(), odom.twist().angular().z()});
  });
  node.Subscribe<msgs::LaserScan>("/" + robot + "/scan", [robot](const msgs::LaserScan &scan) {
    std::vector<double> numbers{seconds(scan.header().stamp()), scan.angle_min(), scan.angle_max(),
                                scan.angle_step(), scan.range_min(), scan.range_max()};
    numbers.insert(numbers.end(), scan.ranges().begin(), scan.ranges().end());
    write("scan " + robot, numbers);
  });
}

static void request(Node &node, std::string service, std::string type, std::string text) {
  auto message = msgs::Factory::New(type, text);
  std::string data;
  msgs::Boolean answer;
  bool isServed = false;
  bool isDone = message &&
                node.RequestRaw(service, message->SerializeAsString(), type, "gz.msgs.Boolean",
                                kAnswerWait, data, isServed) &&
                isServed && answer.ParseFromString(data) && answer.data();
  write("answer", {isDone ? 1.0 : 0.0});
}

int main(int count, char **arguments) {
  Node node;
  std::map<std::string, Node::Publisher> bases;
  for (int index = 1; index < count; ++index) {
    std::string robot = arguments[index];
    bases[robot] = node.Advertise<msgs::Twist>("/" + robot + "/cmd_vel");
    relaySensors(node, robot);
  }
  node.Subscribe("/clock", onClock);
  node.Subscribe<msgs::Pose_V>("/world/default/dynamic_pose/info", [&](const msgs::Pose_V &poses) {
    for (const auto &pose : poses.pose()) {
      if (!bases.count(pose.name())) continue;
      const auto &turn = pose.orientation();
      write("pose " + pose.name(), {seconds(poses.header().stamp()), pose.position().x(),
                                    pose.position().y(), turn.x(), turn.y(), turn.z(), turn.w()});
    }
  });

  for (std::string line; std::getline(std::cin, line);) {
    std::istringstream words(line);
    std::string kind, name;
    words >> kind >> name;
    if (kind == "cmd_vel") {
      double speed = 0, turnRate = 0;
      words >> speed >> turnRate;
      msgs::Twist twist;
      twist.mutable_linear()->set_x(speed);
      twist.mutable_angular()->set_z(turnRate);
      bases.at(name).Publish(twist);
    } else {
      std::string type, text;
      std::getline(words >> type, text);
      std::thread(request, std::ref(node), name, type, text).detach();  // commands must go on
    }
  }
  std::_Exit(0);  // without destructors, as callbacks may still be running
}
