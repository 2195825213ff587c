# One image for every stage. From the project's root: docker build -f deploy/Dockerfile -t orders:dev .
FROM node:24-slim AS build
WORKDIR /app
COPY package.json package-lock.json .npmrc ./
RUN npm ci --include=dev --ignore-scripts --no-audit --no-fund
COPY tsconfig.json tsconfig.build.json ./
COPY scripts scripts
COPY shared shared
COPY cli cli
RUN npm run build && npm prune --omit=dev --ignore-scripts --no-audit --no-fund

FROM node:24-slim
ENV NODE_ENV=production
WORKDIR /app
COPY --from=build /app/node_modules node_modules
COPY --from=build /app/dist dist
COPY package.json ./
COPY bin bin
COPY topology topology
COPY workers workers
# A new Docker volume takes the owner of the folder that it is mounted on.
RUN mkdir inbox out && chown 1000:1000 inbox out
# By number, so that Kubernetes can see that it is not root.
USER 1000:1000
EXPOSE 9464
# No shell and no npm in between: the worker itself gets SIGTERM, and drains.
ENTRYPOINT ["node", "bin/drover.js"]
