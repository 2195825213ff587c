# One image for every stage.
FROM node:24-slim AS build
WORKDIR /app
COPY package.json package-lock.json ./
COPY vendor vendor
RUN npm ci --omit=dev --no-audit --no-fund

FROM node:24-slim
ENV NODE_ENV=production
WORKDIR /app
COPY --from=build /app/node_modules node_modules
# All but what .dockerignore lists.
COPY . .
# By number, so that Kubernetes can see that it is not root.
USER 1000:1000
# No shell and no npm in between: the worker itself gets SIGTERM, and drains.
ENTRYPOINT ["node", "node_modules/drover/bin/drover.js"]
