# Shared by every pod. TLS and SASL variables go in a Secret named rulstream-kafka.
apiVersion: v1
kind: ConfigMap
metadata:
  name: rulstream
data:
  RULSTREAM_BROKERS: kafka:9092
  RULSTREAM_PREFIX: rulstream
