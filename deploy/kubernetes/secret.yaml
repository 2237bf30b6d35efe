apiVersion: v1
kind: Secret
metadata:
  name: cpd-flow
stringData:
  # Too short on purpose, so that the worker refuses it. Use the output of: openssl rand -hex 32
  secret: change-me
