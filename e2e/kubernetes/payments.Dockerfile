# A user's own image, as docs/kubernetes.md describes it.
ARG TIDEMARK
FROM ${TIDEMARK}
COPY . /jobs
