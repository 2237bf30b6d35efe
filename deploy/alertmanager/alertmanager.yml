# Routes the alerts of cpd-flow notify, and Prometheus's alerts about the worker.
# The receivers are empty, so alerts show only on Alertmanager's own page until you fill them in.
route:
  receiver: operators
  group_by: [alertname]
  routes:
    - receiver: sensors
      matchers: ['alertname =~ "SensorChanged|SensorSilent"']
      # Replace site with a label of your own. Sensors that share its value share a notification.
      group_by: [alertname, site]
      group_wait: 30s
      group_interval: 2m
      repeat_interval: 12h

receivers:
  - name: operators
  - name: sensors
    # email_configs, pagerduty_configs and the like go here. The sentence is in the annotation "summary".
