apiVersion: 1
providers:
  - name: rulstream
    type: file
    options:
      path: /etc/grafana/dashboards
