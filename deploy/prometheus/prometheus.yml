global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files:
  - alerts.yml

scrape_configs:
  - job_name: rulstream
    # The name has an address for each worker: in Compose as it is, and in Kubernetes as rulstream-worker.
    dns_sd_configs:
      - names: [worker]
        type: A
        port: 9464
