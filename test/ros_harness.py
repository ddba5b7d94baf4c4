"""Real nodes as processes, and a probe node that talks to them over DDS."""

import functools
import itertools
import json
import os
import signal
import subprocess
import sys
import threading
import time

import rclpy
import yaml
from diagnostic_msgs.msg import DiagnosticArray
from fork_server import Fork
from helpers import ROOT, wait_for
from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState
from rcl_interfaces.srv import DescribeParameters, GetParameters, ListParameters, SetParameters
from rclpy.executors import SingleThreadedExecutor
from rclpy.parameter import Parameter, parameter_dict_from_yaml_file, parameter_value_to_python
from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.signals import SignalHandlerOptions
from std_msgs.msg import Float64, String

from lodempc_ros.launching._supervisor import GRACE

NODES = "lodempc_ros.nodes._main"
_domains = itertools.count()


class Domain:
    def __init__(self, folder):
        worker = int(os.environ.get("PYTEST_XDIST_WORKER", "gw0")[2:])
        self.id = 20 + 10 * (worker % 8) + next(_domains) % 10
        self.folder, self.processes, self._node, self._clients = folder, [], None, {}
        self._numbers = itertools.count()
        path = os.pathsep.join(filter(None, [str(ROOT), os.environ.get("PYTHONPATH")]))
        self.environment = os.environ | {"ROS_DOMAIN_ID": str(self.id), "ROS_LOG_DIR": str(folder), "PYTHONPATH": path}

    def __enter__(self):
        return self

    def __exit__(self, *error):
        for process in self.processes:
            process.send_signal(signal.SIGTERM)
            process.send_signal(signal.SIGCONT)
        for process in self.processes:
            try:
                process.wait(GRACE + 5)  # `up` must live to kill a node that hangs in its exit, which would run on
            except subprocess.TimeoutExpired:
                process.kill()
            print(process.args[2:4], process.log.read_text())
        if self._node:
            self._stop.set()
            self._thread.join()
            self._executor.shutdown()
            self._node.destroy_node()
            self._context.shutdown()

    def spawn(self, *words, prefix=(), environment=None, **options):
        log = self._next_log()
        with log.open("w") as stream:
            command = [*prefix, sys.executable, *map(str, words)]
            process = subprocess.Popen(
                command,
                env=self.environment | (environment or {}),
                stdout=stream,
                stderr=stream,
                cwd=self.folder,
                **options,
            )
        process.log = log
        self.processes.append(process)
        return process

    def start(self, role, config, *arguments, **options):
        """`config` is a Config or a file."""
        file = config
        if hasattr(config, "to_yaml"):
            file = self.folder / f"rig_{len(self.processes)}.yaml"
            file.write_text(config.to_yaml())
        words = [role, "--ros-args", "--params-file", file, *arguments]
        return self.spawn("-m", NODES, *words, **options) if options else self._fork(NODES, words)

    def lodempc(self, *words):
        return self._fork("lodempc_ros", words)

    def _fork(self, module, words):
        (log := self._next_log()).write_text("")
        process = Fork(module, [*map(str, words)], self.environment, self.folder, log)
        process.log = log
        self.processes.append(process)
        return process

    def _next_log(self):
        return self.folder / f"process_{next(self._numbers)}.log"

    @property
    def node(self):
        if self._node is None:
            self._context = rclpy.Context()
            rclpy.init(
                args=[], context=self._context, domain_id=self.id, signal_handler_options=SignalHandlerOptions.NO
            )
            self._node = rclpy.create_node("probe", context=self._context)
            self._executor, self._stop = SingleThreadedExecutor(context=self._context), threading.Event()
            self._executor.add_node(self._node)
            self._thread = threading.Thread(target=self._spin)
            self._thread.start()
        return self._node

    def _spin(self):
        while not self._stop.is_set():
            self._executor.spin_once(0.05)

    def listen(self, topic, kind=Float64):
        """A list that grows with the topic's numbers, or its messages."""
        heard = []
        self.node.create_subscription(kind, topic, lambda m: heard.append(m.data if kind is Float64 else m), 100)
        return heard

    def keep_publishing(self, topic, make, period, kind=Float64, qos=10):
        """Gives the timer; cancel it to stop."""
        publisher = self.node.create_publisher(kind, topic, qos)
        wrap = (lambda: Float64(data=make())) if kind is Float64 else make
        return self.node.create_timer(period, lambda: publisher.publish(wrap()))

    def diagnostics(self):
        """A function that waits until a node's newest report contains a text."""
        heard = self.listen("/diagnostics", DiagnosticArray)

        def until(node, text):
            def newest():
                reports = [s for message in list(heard) for s in message.status if s.name.endswith(node)]
                return reports and text in reports[-1].message + str(reports[-1].values) and reports[-1]

            return wait_for(newest, f"'{text}' from {node}")

        return until

    def events(self):
        """A function that waits for an event whose text contains the given one, and gives all such events."""
        heard, kept = [], QoSProfile(depth=1000, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        self.node.create_subscription(String, "events", lambda m: heard.append(json.loads(m.data)), kept)
        return lambda text: wait_for(lambda: [each for each in heard if text in each["text"]], f"the event '{text}'")

    def call(self, kind, name, **fields):
        if name not in self._clients:
            self._clients[name] = self.node.create_client(kind, name)
        client = self._clients[name]
        assert client.wait_for_service(30), name
        futures = []  # Fast DDS can drop the answer to a client that it has only just discovered
        for _ in range(15):
            futures.append(client.call_async(kind.Request(**fields)))
            deadline = time.monotonic() + 4
            while time.monotonic() < deadline:
                for future in (each for each in futures if each.done()):
                    return future.result()
                time.sleep(0.005)
        raise AssertionError(f"{name} does not answer")

    def transition(self, node, name):
        change = Transition(id=getattr(Transition, f"TRANSITION_{name.upper()}"))
        assert self.call(ChangeState, f"{node}/change_state", transition=change).success

    def set_parameter(self, node, name, value):
        parameters = [Parameter(name, value=value).to_parameter_msg()]
        return self.call(SetParameters, f"{node}/set_parameters", parameters=parameters).results[0]

    def get_parameter(self, node, name):
        return parameter_value_to_python(self.call(GetParameters, f"{node}/get_parameters", names=[name]).values[0])

    def describe_parameters(self, node):
        names = self.call(ListParameters, f"{node}/list_parameters").result.names
        descriptors = self.call(DescribeParameters, f"{node}/describe_parameters", names=names).descriptors
        return dict(zip(names, descriptors, strict=True))

    def dump_parameters(self, node, path):
        """Writes what `ros2 param dump` prints, and gives the values by key."""
        names = self.call(ListParameters, f"{node}/list_parameters").result.names
        answer = self.call(GetParameters, f"{node}/get_parameters", names=names)
        values, tree = dict(zip(names, map(parameter_value_to_python, answer.values), strict=True)), {}
        for key, value in values.items():
            *groups, leaf = key.split(".")
            functools.reduce(lambda branch, group: branch.setdefault(group, {}), groups, tree)[leaf] = value
        path.write_text(yaml.dump({node: {"ros__parameters": tree}}))
        return values

    def load_parameters(self, node, path):
        """As `ros2 param load`. Gives the reasons for the refusals."""
        parameters = list(parameter_dict_from_yaml_file(str(path), target_nodes=[f"/{node.lstrip('/')}"]).values())
        results = self.call(SetParameters, f"{node}/set_parameters", parameters=parameters).results
        return [result.reason for result in results if not result.successful]
