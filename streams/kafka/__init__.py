"""The worker and the Kafka tools."""
