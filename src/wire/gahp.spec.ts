import fc from "fast-check";
import { escapeField, LineReader } from "./gahp-lines";
import { GahpSession } from "./gahp-session";

const awkward = fc.string({
  unit: fc.constantFrom(" ", "\\", "\r", "\n", "a", "é", "𝄞"),
  minLength: 1,
});
const read = (text: string) => [...new LineReader().push(Buffer.from(text))];

test("what the gridmanager escapes comes back, however the stream is cut", () => {
  fc.assert(
    fc.property(fc.array(fc.array(awkward)), fc.nat(), (lines, cut) => {
      const bytes = Buffer.from(
        lines
          .map((fields) => `${fields.map((it) => it.replace(/[ \\\r\n]/g, "\\$&")).join(" ")}\r\n`)
          .join(""),
      );
      const [reader, at] = [new LineReader(), cut % (bytes.length + 1)];
      expect([...reader.push(bytes.subarray(0, at)), ...reader.push(bytes.subarray(at))]).toEqual(
        lines,
      );
    }),
  );
});

test("any text is written as one field", () => {
  fc.assert(
    fc.property(
      fc.oneof(awkward, fc.string()),
      (text) => void expect(read(`${escapeField(text)}\n`)).toEqual([[expect.any(String)]]),
    ),
  );
});

test("results come once and in order, and an R only for a new one, once between two RESULTS", () => {
  fc.assert(
    fc.property(
      fc.array(fc.constantFrom("done", "done", "RESULTS", "ASYNC_MODE_ON", "ASYNC_MODE_OFF"), {
        size: "medium",
      }),
      (steps) => {
        let said = "";
        const session = new GahpSession({
          write: (text) => (said += text),
          submit: jest.fn(),
          quit: jest.fn(),
        });
        const model = { queue: [], on: false, told: false };
        steps.forEach((step, id) => {
          said = "";
          if (step === "done") {
            session.complete(`${id}`, { fields: [] });
            model.queue.push(`${id} NULL\n`);
            expect(said).toBe(model.on && !model.told ? "R\n" : "");
            model.told ||= model.on;
            return;
          }
          session.obey([step]);
          expect(said).toBe(
            step === "RESULTS" ? `S ${model.queue.length}\n${model.queue.join("")}` : "S\n",
          );
          Object.assign(
            model,
            step === "RESULTS" ? { queue: [], told: false } : { on: step.endsWith("ON") },
          );
        });
      },
    ),
  );
});
