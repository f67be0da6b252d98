import { useEffect, useRef, useState } from "preact/hooks";
import type { NodeRow } from "../../src/fleet/gateways/views";
import { go, to } from "../data/place";
import { useStore } from "../data/store";
import { theme } from "../data/theme";
import { useWidth } from "../parts/charts";
import { percentIfKnown } from "../parts/format";
import { Meter, Status } from "../parts/status";

/** Up to this many nodes have room for their names. */
const MOST_TILES = 60;
const GAP = 2;

export const stateOf = ({ status, drained }: NodeRow): string =>
  status === "up" && drained ? "drained" : status;

interface Props {
  readonly nodes: readonly NodeRow[];
  readonly at?: string;
  /** Without load, which has no past. */
  readonly bare?: boolean;
}

export function NodeGrid({ nodes, at, bare }: Props) {
  if (nodes.length > MOST_TILES) return <Cells nodes={nodes} at={at} bare={bare} />;
  return (
    <ul class="tiles">
      {nodes.map((node) => (
        <li key={node.name}>
          <a class={`tile ${stateOf(node)}`} href={to(["nodes", node.name], { at })}>
            <b>{node.name}</b>
            <Status of={stateOf(node)} />
            {!bare && node.cpu !== undefined && (
              <Meter share={node.cpu} text={`${percentIfKnown(node.cpu)} CPU`} />
            )}
          </a>
        </li>
      ))}
    </ul>
  );
}

/** Thousands of elements would make every update slow, so a large fleet is one canvas. */
function Cells({ nodes, at, bare }: Props) {
  const [holder, width] = useWidth();
  const canvas = useRef<HTMLCanvasElement>(null);
  const [picked, pick] = useState<number>();
  const colours = useStore(theme);
  const side = Math.max(11, Math.min(30, Math.floor(Math.sqrt((width * 320) / nodes.length))));
  const columns = Math.max(1, Math.floor(width / side));
  const height = Math.ceil(nodes.length / columns) * side;
  useEffect(
    () => void (canvas.current && draw(canvas.current, nodes, { side, columns, height })),
    [nodes, side, columns, colours],
  );

  const node = nodes[picked ?? -1];
  const open = (): void => void (node && go(to(["nodes", node.name], { at })));
  const onKey = (event: KeyboardEvent): void => {
    const step = { ArrowLeft: -1, ArrowRight: 1, ArrowUp: -columns, ArrowDown: columns }[event.key];
    if (event.key === "Enter") open();
    if (step === undefined) return;
    event.preventDefault();
    pick(Math.max(0, Math.min(nodes.length - 1, picked === undefined ? 0 : picked + step)));
  };
  const cell = (index: number) => ({
    left: `${(index % columns) * side}px`,
    top: `${Math.floor(index / columns) * side}px`,
    width: `${side - GAP}px`,
    height: `${side - GAP}px`,
  });
  return (
    <div class="cells">
      <p class="legend">
        <span>{bare ? "■ up" : "▄ up, filled by its CPU"}</span>
        <span>‖ drained</span>
        <span>✕ down</span>
        <b aria-live="polite">
          {node &&
            `${node.name}: ${stateOf(node)}${node.cpu === undefined ? "" : `, ${percentIfKnown(node.cpu)} CPU, ${percentIfKnown(node.memory)} memory`}`}
        </b>
      </p>
      <div ref={holder}>
        <canvas
          ref={canvas}
          style={{ width: `${columns * side}px`, height: `${height}px` }}
          tabIndex={0}
          role="application"
          aria-label="Nodes. The arrow keys move, and Enter opens one."
          onKeyDown={onKey}
          onClick={open}
          onPointerMove={({ offsetX, offsetY }) =>
            pick(Math.floor(offsetY / side) * columns + Math.floor(offsetX / side))
          }
        />
        {node && <i class="cursor" style={cell(picked ?? 0)} />}
      </div>
    </div>
  );
}

function draw(
  canvas: HTMLCanvasElement,
  nodes: readonly NodeRow[],
  { side, columns, height }: Record<"side" | "columns" | "height", number>,
): void {
  [canvas.width, canvas.height] = [columns * side * devicePixelRatio, height * devicePixelRatio];
  const pen = canvas.getContext("2d");
  if (!pen) return;
  pen.scale(devicePixelRatio, devicePixelRatio);
  const size = side - GAP;
  const [ground, load, drained, down] = [new Path2D(), new Path2D(), new Path2D(), new Path2D()];
  nodes.forEach((node, index) => {
    const [x, y] = [(index % columns) * side, Math.floor(index / columns) * side];
    const state = stateOf(node);
    if (state === "down") {
      down.addPath(
        new Path2D(
          `M${x + 1} ${y + 1}l${size - 2} ${size - 2}m0 ${2 - size}l${2 - size} ${size - 2}`,
        ),
      );
    } else if (state === "drained") {
      for (const left of [0.15, 0.6]) drained.rect(x + left * size, y, size / 4, size);
    } else {
      const filled = Math.round(size * (node.cpu ?? 0));
      ground.rect(x, y, size, size);
      load.rect(x, y + size - filled, size, filled);
    }
  });
  // The style sheet lends its colours, as the theme has resolved them, through these properties.
  const style = getComputedStyle(canvas);
  for (const [shape, colour] of [
    [ground, style.borderTopColor],
    [load, style.borderRightColor],
    [drained, style.borderBottomColor],
  ] as const) {
    pen.fillStyle = colour;
    pen.fill(shape);
  }
  [pen.strokeStyle, pen.lineWidth] = [style.borderLeftColor, 2];
  pen.stroke(down);
}
