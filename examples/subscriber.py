"""Receive rulstream's alerts with nothing but kafka-python: python subscriber.py [BROKERS [PREFIX]]"""

import json
import sys

from kafka import KafkaConsumer

brokers = sys.argv[1] if len(sys.argv) > 1 else "127.0.0.1:9092"
prefix = sys.argv[2] if len(sys.argv) > 2 else "rulstream"

consumer = KafkaConsumer(
    f"{prefix}.alerts",
    bootstrap_servers=brokers.split(","),
    group_id=f"{prefix}-shop-planner",
    auto_offset_reset="earliest",
    # Without this you would also see the alerts of aborted transactions, which workers send again.
    isolation_level="read_committed",
)
try:
    for record in consumer:
        # Your own restart can repeat an alert. Its `id` stays the same, so use that as the key of what you store.
        alert = json.loads(record.value)
        print(alert["id"], alert["state"], alert["rule"], ascii(alert["summary"]), flush=True)
except KeyboardInterrupt:
    consumer.close()
