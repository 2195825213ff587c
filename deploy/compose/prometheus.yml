global:
  scrape_interval: 10s

rule_files: [alerts.yml]

scrape_configs:
  - job_name: orders
    # A service's name resolves to all of its replicas.
    dns_sd_configs:
      - names: [upload, ingest, catalog, price, archive]
        type: A
        port: 9464
        refresh_interval: 10s
