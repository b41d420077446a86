"""Puts what the modules without ROS log into the node's own log, and so onto `/rosout`."""

import logging

from rclpy.logging import get_logger


class LogForwarder(logging.Handler):
    def __init__(self, name: str) -> None:
        super().__init__()
        self.logger = get_logger(name)  # replace it with the node's, once that exists

    @classmethod
    def install(cls, name: str) -> "LogForwarder":
        package, forwarder = logging.getLogger("stmpc_ros"), cls(name)
        package.setLevel(logging.INFO)
        package.addHandler(forwarder)
        return forwarder

    def emit(self, record: logging.LogRecord) -> None:
        # rclpy allows only one severity for each line of code that logs.
        text = self.format(record)
        if record.levelno >= logging.ERROR:
            self.logger.error(text)
        elif record.levelno >= logging.WARNING:
            self.logger.warning(text)
        else:
            self.logger.info(text)
