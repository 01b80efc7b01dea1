# From the top of the checkout:
#   docker build -f containers/Dockerfile -t shoal:cpu .
#   docker build -f containers/Dockerfile -t shoal:cuda --build-arg DEVICE=cuda .
FROM python:3.11.14-slim-bookworm

# Shoal uses a cache only if it is the user's own and nobody else can write to it.
# A new named volume takes its owner and mode from this folder.
RUN useradd --uid 1000 --user-group --create-home shoal \
    && install -d -o shoal -g shoal -m 700 /cache \
    && install -d -o shoal -g shoal -m 755 /work

ARG DEVICE=cpu
COPY . /opt/shoal-source
RUN sh /opt/shoal-source/containers/install.sh "$DEVICE"

# MPLCONFIGDIR serves `--user`, whose account has no home in the image.
# GKE mounts the driver's libraries in /usr/local/nvidia, and leaves the path to the image.
ENV PATH=/opt/shoal/bin:$PATH \
    LD_LIBRARY_PATH=/usr/local/nvidia/lib64 \
    SHOAL_CACHE=/cache \
    MPLCONFIGDIR=/tmp/matplotlib \
    PYTHONUNBUFFERED=1
VOLUME /cache
WORKDIR /work
USER 1000:1000
ENTRYPOINT ["shoal"]
CMD ["--help"]
