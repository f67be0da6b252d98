import { defineConfig } from "vite";

export default defineConfig({
  base: "/ui/",
  logLevel: "warn",
  build: {
    outDir: "../dist/web",
    emptyOutDir: true,
    assetsInlineLimit: 0,
    license: { fileName: "licences.txt" },
  },
});
