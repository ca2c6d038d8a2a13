# Joins orders to their payments. From the project's root:
#   npm start -- examples/orders/streamjob.yaml
apiVersion: tidemark.dev/v1
kind: StreamJob
metadata:
  name: orders
spec:
  job:
    file: job.ts
    params:
      orders: examples/orders/orders.jsonl # or kafka://...
      payments: examples/orders/payments.jsonl
      paid: "-"
      problems: "-"
  parallelism: 2
  taskManager:
    slots: 2
