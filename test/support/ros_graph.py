"""Real nodes in real processes, and an rclpy node of the test's own that talks to them."""

import os
import signal
import subprocess
import time
from contextlib import ExitStack, suppress
from pathlib import Path

import rclpy
from rcl_interfaces.srv import SetParameters
from rclpy.executors import SingleThreadedExecutor
from rclpy.parameter import Parameter

from stmpc_ros.cli.processes import node_command, reserve_domain
from stmpc_ros.config.settings import parameter_file_text
from stmpc_ros.nodes.common.topics import COMPLETE


class Process(subprocess.Popen):
    def __init__(self, command, log, environment):
        self.log = log
        with log.open("w") as output:
            super().__init__(command, env=environment, stdout=output, stderr=output, cwd=log.parent)

    @property
    def output(self):
        return self.log.read_text()

    def children(self, module):
        """The ids of those that run this module. A model's build may be another child."""
        found = set()
        for listing in Path(f"/proc/{self.pid}/task").glob("*/children"):
            for pid in _read_live(listing).split():
                if module in _read_live(Path(f"/proc/{pid}/cmdline")):
                    found.add(int(pid))
        return found

    def end(self, number=signal.SIGINT):
        self.send_signal(number)
        return self.wait(20)


class Graph(ExitStack):
    def __init__(self, folder):
        super().__init__()
        self.folder, self._processes = folder, []
        domain = reserve_domain(self)
        self.environment = os.environ | {"ROS_DOMAIN_ID": domain, "ROS_LOG_DIR": str(folder)}
        context = rclpy.Context()
        context.init(args=[], domain_id=int(domain), initialize_logging=False)
        self.callback(context.try_shutdown)
        self.node = rclpy.create_node("tester", context=context, enable_rosout=False)
        self.callback(self.node.destroy_node)
        self._executor = SingleThreadedExecutor(context=context)
        self._executor.add_node(self.node)
        self.callback(self._executor.shutdown)
        self.callback(self._end_processes)

    def spawn(self, *command, environment=None):
        log = self.folder / f"process{len(self._processes)}.log"
        process = Process(list(map(str, command)), log, self.environment | (environment or {}))
        self._processes.append(process)
        return process

    def start(self, name, parameters=None, *ros_arguments, environment=None):
        """Starts one of the package's nodes."""
        file = self.folder / f"{name}{len(self._processes)}.yaml"
        file.write_text(parameter_file_text(parameters or {}))
        command = node_command(name, "--params-file", file)
        return self.spawn(*command, *ros_arguments, environment=environment)

    def listen(self, message_type, topic, qos=COMPLETE):
        """The list to which each message is appended while the test waits."""
        messages = []
        self.node.create_subscription(message_type, topic, messages.append, qos)
        return messages

    def wait(self, condition, timeout=60.0):
        deadline = time.monotonic() + timeout
        while not (result := condition()):
            if time.monotonic() > deadline:
                logs = "\n".join(f"{p.args}:\n{p.output[-2000:]}" for p in self._processes)
                raise AssertionError(f"the condition did not come true in {timeout} s\n{logs}")
            self._executor.spin_once(timeout_sec=0.02)
        return result

    def wait_for_exit(self, process, timeout=60.0):
        self.wait(lambda: process.poll() is not None, timeout)
        return process.returncode

    def call(self, service_type, name, request):
        client = self.node.create_client(service_type, name)
        self.wait(client.service_is_ready)
        # A server that has not yet discovered the client drops its answer, so this asks again.
        futures = [client.call_async(request)]
        again = self.node.create_timer(2.0, lambda: futures.append(client.call_async(request)))
        answers = self.wait(lambda: [future.result() for future in futures if future.done()])
        self.node.destroy_timer(again)
        return answers[0]

    def set_parameter(self, node, key, value):
        request = SetParameters.Request(parameters=[Parameter(key, value=value).to_parameter_msg()])
        return self.call(SetParameters, f"/{node}/set_parameters", request).results[0]

    def _end_processes(self):
        for process in self._processes:
            process.terminate()
        for process in self._processes:
            try:
                process.wait(10)
            except subprocess.TimeoutExpired:
                process.kill()
                process.wait()


def is_running(pid):
    return _read_live(Path(f"/proc/{pid}/stat")).rpartition(")")[2].split()[:1] not in ([], ["Z"])


def _read_live(file):
    """A process's file, which is empty once it has ended."""
    with suppress(FileNotFoundError, ProcessLookupError):
        return file.read_text()
    return ""


def seconds(stamp):
    return stamp.sec + stamp.nanosec / 1e9
