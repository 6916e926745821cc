global:
  scrape_interval: 15s
  evaluation_interval: 15s

# From dashboards/.
rule_files: [alerts.yml]

scrape_configs:
  - job_name: tersecast
    file_sd_configs:
      - files: [targets.yml]
