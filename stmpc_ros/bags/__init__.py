"""Messages as bytes, and runs as rosbags."""
