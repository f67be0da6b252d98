import fc from "fast-check";
import { closeScope, openScope } from "./clean-up";

// The same cases on every run. SEED picks others.
fc.configureGlobal({ seed: Number(process.env.SEED ?? 20_260_101), numRuns: 200 });

// What a test starts is stopped after that test, and what `beforeAll` starts after the file.
openScope();
beforeEach(openScope);
afterEach(closeScope);
afterAll(closeScope);
