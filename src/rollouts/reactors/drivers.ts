import { Injectable } from "@nestjs/common";
import type { Driver } from "./driver";

/** The driver of each open rollout, by `ORG/ID`. */
@Injectable()
export class Drivers extends Map<string, Driver> {}
