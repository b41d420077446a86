"""The rules that turn a plan into a packet, and their bounds."""
