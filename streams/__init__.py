"""The service: a pure core, and the edges that join it to files, Kafka, metrics and the web."""
