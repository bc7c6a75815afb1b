"""Two topics such as a company has, to practise on: python company_topics.py flights.csv

Each simulated engine flies once more, as it last did. Then the compressor of ESN-1009 is replaced.
"""

import csv
import json
import os
import sys
from datetime import date, timedelta
from pathlib import Path

from kafka import KafkaAdminClient, KafkaProducer

SNAPSHOTS, REMOVALS = "ops.engine.snapshots", "mro.removals"

brokers = os.environ.get("RULSTREAM_BROKERS", "127.0.0.1:9092").split(",")
admin = KafkaAdminClient(bootstrap_servers=brokers)
topics = {name: {"num_partitions": 1, "replication_factor": 1} for name in (SNAPSHOTS, REMOVALS)}
admin.create_topics({name: own for name, own in topics.items() if name not in admin.list_topics()})
admin.wait_for_topics(topics)
admin.close()

producer = KafkaProducer(bootstrap_servers=brokers)


def send(topic, record):
    producer.send(topic, json.dumps(record).encode(), record["esn"].encode()).get()


with Path(sys.argv[1]).open() as file:
    newest = {(row["unit"], row["snapshot"]): row for row in csv.DictReader(file)}
for (unit, snapshot), row in newest.items():
    record = {
        "esn": unit,
        "csn": int(row["cycle"]) + 1,
        "date": str(date.fromisoformat(row["date"]) + timedelta(days=1)),
        "snapshot": snapshot,
        "gas_path": {name: round(float(row[name]), 1) for name in ("egt", "t30", "p30", "fuel_flow")},
        "n2": round(float(row["core_speed"])),
        "ambient": {name: round(float(row[name]), 1) for name in ("altitude", "oat")},
    }
    send(SNAPSHOTS, record)
unit, row = "ESN-1009", newest["ESN-1009", "cruise"]
send(REMOVALS, {"esn": unit, "csn": int(row["cycle"]) + 2, "position": "hpc"})
producer.close()
print(f"Sent {len(newest)} records to {SNAPSHOTS}, and 1 to {REMOVALS}.")
