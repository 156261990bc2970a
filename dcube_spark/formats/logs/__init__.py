"""The logs of servers and sensors, whose formats name their columns."""
