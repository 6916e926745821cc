apiVersion: 1
providers:
  - name: tersecast
    folder: tersecast
    type: file
    options:
      path: /usr/share/tersecast/dashboards
