# One image for the server, the agent and the CLI.
FROM node:20-bookworm AS build
WORKDIR /opt/muster
COPY . .
RUN npm ci --no-audit --no-fund && npm prune --omit=dev --ignore-scripts

FROM node:20-bookworm-slim
WORKDIR /opt/muster
COPY --from=build /opt/muster/package.json /opt/muster/LICENSE ./
COPY --from=build /opt/muster/node_modules node_modules
COPY --from=build /opt/muster/dist dist
COPY --from=build /opt/muster/bin bin
RUN ln -s /opt/muster/bin/muster.js /usr/local/bin/muster \
  && install -d -o node -g node -m 700 /var/lib/muster /var/lib/muster-agent /run/muster

USER node
ENV MUSTER_DATA_DIR=/var/lib/muster MUSTER_AGENT_STATE_DIR=/var/lib/muster-agent
EXPOSE 8640 8643 10000-10003
ENTRYPOINT ["muster"]
CMD ["server"]
