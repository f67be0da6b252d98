// What the tunnel tests reach inside a kernel.
const { createCipheriv, createHash } = require("node:crypto");
const net = require("node:net");

const [mode, port] = process.argv.slice(2);

const MODES = {
  echo: (socket) => socket.pipe(socket),
  pid: (socket) => socket.end(String(process.pid)),
  // Takes a size, sends that many bytes that anyone can predict, and closes at once.
  source: (socket) =>
    socket.once("data", (size) => {
      const cipher = createCipheriv("aes-128-ctr", Buffer.alloc(16), Buffer.alloc(16));
      let left = Number(size);
      const fill = () => {
        while (left > 0) {
          const bytes = cipher.update(Buffer.alloc(Math.min(left, 256 * 1024)));
          left -= bytes.length;
          if (!socket.write(bytes)) return;
        }
        socket.destroySoon();
      };
      socket.on("drain", fill);
      fill();
    }),
  // Says, and logs, what it has got by the end of its input.
  sink(socket) {
    const hash = createHash("sha1");
    socket.on("data", (bytes) => hash.update(bytes));
    socket.on("end", () => {
      const digest = hash.digest("hex");
      console.log(digest);
      socket.end(digest);
    });
  },
  deaf: (socket) => socket.pause(),
};

net
  .createServer({ allowHalfOpen: true }, (socket) =>
    MODES[mode](socket.on("error", () => undefined)),
  )
  .listen(Number(port), "127.0.0.1");
