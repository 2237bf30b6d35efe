# From the top of the repository: docker build -f deploy/Dockerfile -t cpd-flow:0.1.0 .
# Debian rather than Alpine, because Bytewax has no musl wheels.
FROM python:3.12-slim AS build
# For Excel and Parquet files too: --build-arg EXTRAS=cluster,fast,registry,excel,parquet
ARG EXTRAS=cluster,fast,registry
COPY . /source
RUN python -m venv /opt/cpd-flow \
 && /opt/cpd-flow/bin/pip install --no-cache-dir -c /source/constraints.txt "/source[$EXTRAS]" \
 && /opt/cpd-flow/bin/cpd-flow compile

FROM python:3.12-slim
COPY --from=build /opt/cpd-flow /opt/cpd-flow
RUN useradd --system --uid 10001 --user-group --home-dir /var/lib/cpd-flow cpd-flow \
 && install -d -o cpd-flow -g cpd-flow -m 0700 /var/lib/cpd-flow
# On another kind of processor than the build's, kernels are compiled again and kept on the volume.
ENV PATH=/opt/cpd-flow/bin:$PATH NUMBA_CACHE_DIR=/var/lib/cpd-flow/kernels
USER 10001
WORKDIR /var/lib/cpd-flow
VOLUME /var/lib/cpd-flow
ENTRYPOINT ["cpd-flow"]
CMD ["--help"]
