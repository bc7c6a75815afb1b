"""The rules for one cell and one row, which tables and Kafka records share. No I/O."""
