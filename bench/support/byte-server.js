// Answers each request with the same bytes: from a file, or without end.
const fs = require("node:fs");
const net = require("node:net");

const [port, file] = process.argv.slice(2);
const bytes = file ? fs.readFileSync(file) : Buffer.alloc(256 * 1024, 1);

function serve(socket) {
  const flood = () => {
    while (socket.write(bytes));
  };
  socket.setNoDelay().on("error", () => undefined);
  if (file) socket.on("data", () => socket.write(bytes));
  else socket.on("drain", flood).once("data", flood);
}

net.createServer(serve).listen(Number(port), "127.0.0.1");
