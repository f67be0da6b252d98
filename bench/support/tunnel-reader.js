// Reads that many bytes from a WebSocket as fast as it can, and says how many milliseconds that took.
const { WebSocket } = require("ws");

process.on("disconnect", () => process.exit());
process.on("message", ({ url, headers, size }) => {
  const socket = new WebSocket(url, { headers });
  let [began, left] = [0, size];
  socket.on("open", () => {
    began = performance.now();
    socket.send(Buffer.from("go"));
  });
  socket.on("message", ({ length }) => {
    if (left > 0 && (left -= length) <= 0) {
      process.send(performance.now() - began);
      socket.terminate();
    }
  });
});
