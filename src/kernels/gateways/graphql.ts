import { QueryBus } from "@nestjs/cqrs";
import { buildSchema, execute, parse, validate } from "graphql";
import type { Caller } from "../../core/caller";
import { messageOf, StoreUnavailable } from "../../core/refusal";
import { isFinal, type KernelState } from "../domain/events";
import { Problem } from "../domain/problem";
import { GetKernel } from "../queries/get-kernel.query";
import { ListKernels } from "../queries/list-kernels.query";
import { sessionView } from "./views";

const MAX_TOKENS = 300;
const MAX_LIMIT = 1000;
/** Offsets and totals have no index to go by, so only the newest sessions are counted. */
const MOST_SESSIONS = 10_000;

const schema = buildSchema(`
  type KeyPair { access_key: String, secret_key: String, is_active: Boolean, is_admin: Boolean, user_id: String }

  type ComputeSession {
    id: String, sess_id: String, sess_type: String, role: String, image: String, lang: String, tag: String,
    access_key: String, domain_name: String, group_name: String, agent: String,
    status: String, status_info: String, status_changed: String, result: String,
    created_at: String, terminated_at: String, occupied_slots: String, service_ports: String,
    num_queries: Float, cpu_used: Float, cpu_using: Float, mem_cur_bytes: Float, mem_max_bytes: Float,
    net_rx_bytes: Float, net_tx_bytes: Float, io_read_bytes: Float, io_write_bytes: Float,
    io_cur_scratch_size: Float, io_max_scratch_size: Float
  }

  type ComputeSessionList { items: [ComputeSession], total_count: Int }

  type Query {
    keypair: KeyPair
    compute_session(sess_id: String!, access_key: String): ComputeSession
    compute_session_list(limit: Int!, offset: Int!, access_key: String, group_id: String, status: String): ComputeSessionList
  }
`);

interface Filter {
  readonly access_key?: string | null;
  /** A group has only its name. */
  readonly group_id?: string | null;
  readonly status?: string | null;
}

/** The answer has no `data` around it. */
export async function answerQuery(
  queries: QueryBus,
  caller: Caller,
  source: string,
  variableValues?: Record<string, unknown>,
): Promise<unknown> {
  const rootValue = {
    keypair: {
      access_key: caller.accessKey,
      is_active: true,
      is_admin: caller.role === "admin",
      user_id: caller.name,
    },

    async compute_session({ sess_id, access_key }: Filter & { sess_id: string }) {
      return sessionView(
        await queries.execute(
          new GetKernel(caller, sess_id, { accessKey: access_key ?? undefined, ended: true }),
        ),
      );
    },

    async compute_session_list({
      limit,
      offset,
      access_key,
      group_id,
      status,
    }: Filter & { limit: number; offset: number }) {
      if (limit < 0 || limit > MAX_LIMIT || offset < 0)
        throw new Error(`limit must be 0 to ${MAX_LIMIT}, and offset 0 or more.`);
      const states = status?.toUpperCase().split(/\s*,\s*/) as KernelState[] | undefined;
      const filter = { accessKey: access_key ?? undefined, ended: states?.some(isFinal) ?? true };
      const { items } = await queries.execute(
        new ListKernels(caller, filter, { limit: MOST_SESSIONS }),
      );
      const found = items.filter(
        ({ state, group }) => (states?.includes(state) ?? true) && group === (group_id ?? group),
      );
      return {
        items: found.slice(offset, offset + limit).map(sessionView),
        total_count: found.length,
      };
    },
  };
  try {
    const document = parse(source, { maxTokens: MAX_TOKENS });
    const [invalid] = validate(schema, document);
    if (invalid) throw invalid;
    const { data, errors: [failure] = [] } = await execute({
      schema,
      document,
      rootValue,
      variableValues,
    });
    if (failure) throw failure.originalError ?? failure;
    return data;
  } catch (error) {
    throw error instanceof StoreUnavailable
      ? error
      : new Problem("graphql-error", messageOf(error));
  }
}
