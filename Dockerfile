FROM python:3.12-slim

# With a compiler, the service compiles its equations on first start and runs faster.
RUN apt-get update \
    && apt-get install --yes --no-install-recommends gcc libc6-dev \
    && rm -rf /var/lib/apt/lists/*

COPY . /src
RUN pip install --no-cache-dir -c /src/constraints.txt /src && rm -rf /src

ENV COLDLOOP_CACHE=/tmp/coldloop MPLCONFIGDIR=/tmp/matplotlib
USER 10001:10001
WORKDIR /tmp
EXPOSE 8000
CMD ["coldloop", "serve", "--host", "0.0.0.0"]
