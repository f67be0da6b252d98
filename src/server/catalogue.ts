import { enrolmentStreams, organisationStreams, principalStreams } from "../access/domain/events";
import { balancerStreams, weightStreams } from "../balancing/domain/events";
import { cloudStreams } from "../cloud/domain/events";
import { Catalogue } from "../core/catalogue";
import { nodeStreams } from "../fleet/domain/events";
import { refusalStreams } from "../history/domain/events";
import { jobStreams } from "../jobs/domain/events";
import { kernelStreams } from "../kernels/domain/events";
import { poolStreams } from "../pools/domain/events";
import { rolloutStreams } from "../rollouts/domain/events";
import { fileStreams } from "../storage/domain/events";
import { workflowStreams } from "../workflows/domain/events";
import { installationStreams } from "./installation";

export const catalogue = new Catalogue([
  installationStreams,
  organisationStreams,
  principalStreams,
  enrolmentStreams,
  nodeStreams,
  jobStreams,
  fileStreams,
  workflowStreams,
  kernelStreams,
  balancerStreams,
  weightStreams,
  cloudStreams,
  rolloutStreams,
  poolStreams,
  refusalStreams,
]);
