# Experimental: this file has never been built or run.
# Put it beside `agent` (the Linux build) and your contract, and give the settings as variables:
#   docker run -v agent-data:/data --stop-timeout 40 --init \
#     -e AGENT_SERVER_ADDRESS -e AGENT_CHAIN_ID -e AGENT_SMART_CONTRACT_ID -e AGENT_API_KEY my-contract
FROM debian:bookworm-slim
# Add python3 for a Python contract.
RUN apt-get update && apt-get install -y --no-install-recommends ca-certificates && rm -rf /var/lib/apt/lists/* \
 && useradd --system agent && install -d -o agent -m 0700 /data
COPY --chmod=0755 agent /usr/local/bin/agent
WORKDIR /contract
# Name the contract's files, so that no config with a key in it ends up in the image.
COPY process.* ./
USER agent
ENV AGENT_DATA_DIR=/data AGENT_HTTP_LISTEN=:9464
VOLUME /data
HEALTHCHECK CMD ["agent", "status"]
ENTRYPOINT ["agent"]
