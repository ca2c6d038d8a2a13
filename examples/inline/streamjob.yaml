# Counts made-up payments for each merchant and minute. It needs only the operator and a bucket.
#
#   kubectl create secret generic s3-credentials \
#     --from-literal=AWS_ACCESS_KEY_ID=... --from-literal=AWS_SECRET_ACCESS_KEY=...
#   kubectl apply -f streamjob.yaml
#   kubectl logs -f -l tidemark.dev/job=inline
apiVersion: tidemark.dev/v1
kind: StreamJob
metadata:
  name: inline
spec:
  storage:
    # Your bucket. For an S3 service other than AWS, add endpoint and pathStyle: true.
    url: s3://your-bucket/tidemark
    region: us-east-1
    credentialsSecret: s3-credentials
  checkpoint:
    interval: 5s
  job:
    inline: |
      import { generate, job, sink, tumbling } from 'tidemark';

      // Ten payments to each second of event time, so a minute passes every six seconds.
      const payments = generate({
        perSecond: 100,
        record: (index) => ({
          merchant_id: `M${index % 3}`,
          amount_paise: 100 * (1 + (index % 5)),
          ts_ms: Date.UTC(2026, 0, 1) + 100 * index,
        }),
      });

      export default job((env) => {
        env
          .from('payments', payments, { eventTime: (p) => p.ts_ms })
          .keyBy((p) => p.merchant_id)
          .window(tumbling('1m'))
          .aggregate('per-minute', {
            init: () => ({ count: 0, amount_paise: 0 }),
            add: (total, p) => ({ count: total.count + 1, amount_paise: total.amount_paise + p.amount_paise }),
          })
          .map(({ key, window, value }) => ({ merchant_id: key, window_start: window.start, ...value }))
          .to('totals', sink('-'));
      });
