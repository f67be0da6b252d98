// Prints every route that the built server gives its router, as JSON.
const { createLogger } = require("../../dist/src/config/logging");
const { ServerKeys } = require("../../dist/src/config/server-keys");
const { loadServerSettings } = require("../../dist/src/config/server-settings");
const { createApplication, stopApplication } = require("../../dist/src/server/application");
const { closeStores, openStores } = require("../../dist/src/stores/open-stores");

async function main(dir) {
  const settings = await loadServerSettings({ env: {}, envPrefix: "", flags: { data_dir: dir } });
  const [stores, keys] = [await openStores(settings.stores, dir), await ServerKeys.load(dir)];
  const parts = { settings, stores, keys, fence: { open: true }, anchor: {}, ports: {} };
  const app = await createApplication(parts, createLogger("error"));
  const routes = [];
  const router = app.getHttpAdapter().getInstance();
  router.addHook("onRoute", ({ method, url }) => void routes.push(`${method} ${url}`));
  await app.init();
  await router.ready();
  console.log(JSON.stringify(routes));
  await stopApplication(app);
  await closeStores(stores);
}

void main(process.argv[2]);
