import fc from "fast-check";
import { Scrollback } from "./scrollback";
import { ShellInterpreter } from "./shell-interpreter";

test("a scrollback gives the end of all that was written", () => {
  fc.assert(
    fc.property(fc.array(fc.uint8Array({ maxLength: 40 })), fc.nat(16), (writes, skip) => {
      const scrollback = new Scrollback(16);
      for (const bytes of writes) scrollback.write(Buffer.from(bytes));
      const from = Math.min(scrollback.start + skip, scrollback.end);
      expect(scrollback.end - scrollback.start).toBe(Math.min(16, scrollback.end));
      expect(scrollback.read(from)).toEqual(Buffer.concat(writes).subarray(from));
    }),
  );
});

test("the shell's marks are taken out of its output, wherever the reads are cut", async () => {
  const byte = fc.constantFrom(0, 10, 32, 97);
  await fc.assert(
    fc.asyncProperty(fc.array(byte), fc.integer({ min: 1, max: 60 }), async (printed, readSize) => {
      let [hear, script] = [undefined, ""];
      const child = {
        exited: new Promise(() => {}),
        hold() {},
        stdin: { write: (text) => (script = text) },
      };
      const sandbox = { spawn: (_, { output }) => ((hear = output), child) };
      const got = [];
      const verdict = new ShellInterpreter(sandbox, {}, undefined).run("code", {
        bytes: (_, data) => got.push(...data),
      });
      const mark = (word) => Buffer.from(`\0${script.split(" ")[1]} ${word}\n`);
      const all = Buffer.concat([mark("began"), Buffer.from(printed), mark(3)]);
      for (let at = 0; at < all.length; at += readSize)
        hear("stdout", all.subarray(at, at + readSize));
      hear("stderr", mark(3));
      expect([await verdict, got]).toEqual([{ exitCode: 3 }, printed]);
    }),
  );
});
