import { useLayoutEffect, useRef, useState } from "preact/hooks";
import { clock } from "./format";

const [HEIGHT, LEFT, BOTTOM, TOP] = [200, 44, 24, 10];

/** An element's width, as it changes. */
export function useWidth() {
  const ref = useRef<HTMLDivElement>(null);
  const [width, setWidth] = useState(600);
  useLayoutEffect(() => {
    const observer = new ResizeObserver(([entry]) =>
      setWidth(Math.floor(entry?.contentRect.width ?? 600)),
    );
    if (ref.current) observer.observe(ref.current);
    return () => observer.disconnect();
  }, []);
  return [ref, width] as const;
}

/** A round figure at or above the largest value, and where each value lies. */
function scaleFor(largest: number) {
  const unit = 10 ** Math.floor(Math.log10(largest || 1));
  const most = ([1, 2, 4, 6, 8, 10].find((it) => it * unit >= largest) ?? 10) * unit;
  return { most, y: (value: number) => TOP + (HEIGHT - TOP - BOTTOM) * (1 - value / most) };
}

function Axis({ most, y, width }: ReturnType<typeof scaleFor> & { width: number }) {
  return (
    <>
      {[0, most / 2, most].map((value) => (
        <g key={value}>
          <line class="rule" x1={LEFT} x2={width} y1={y(value)} y2={y(value)} />
          <text x={LEFT - 8} y={y(value) + 4} text-anchor="end">
            {Number(value.toPrecision(3))}
          </text>
        </g>
      ))}
    </>
  );
}

export function BarChart({
  title,
  bars,
}: {
  title: string;
  bars: readonly { label: string; value: number }[];
}) {
  const [ref, width] = useWidth();
  const scale = scaleFor(Math.max(0, ...bars.map(({ value }) => value)));
  const step = (width - LEFT) / bars.length;
  const every = Math.ceil(56 / step);
  return (
    <div ref={ref} class="chart">
      <h3>{title}</h3>
      <svg width={width} height={HEIGHT} role="img" aria-label={title}>
        <Axis {...scale} width={width} />
        {bars.map(({ label, value }, at) => (
          <g key={label}>
            <rect
              class="column"
              x={LEFT + step * (at + 0.15)}
              width={step * 0.7}
              y={scale.y(value)}
              height={scale.y(0) - scale.y(value)}
              rx="2"
            >
              <title>{`${label}: ${Number(value.toPrecision(3))}`}</title>
            </rect>
            {(bars.length - 1 - at) % every === 0 && (
              <text x={LEFT + step * (at + 1)} y={HEIGHT - 6} text-anchor="end">
                {label}
              </text>
            )}
          </g>
        ))}
      </svg>
    </div>
  );
}

export interface Series {
  readonly name: string;
  /** In order of time. Each value holds until the next. */
  readonly points: readonly (readonly [time: number, value: number])[];
}

export function StepChart({
  title,
  series,
  from,
  to,
}: {
  title: string;
  series: readonly Series[];
  from: number;
  to: number;
}) {
  const [ref, width] = useWidth();
  const scale = scaleFor(
    Math.max(1, ...series.flatMap(({ points }) => points.map(([, value]) => value))),
  );
  const x = (time: number): number =>
    LEFT + ((width - LEFT) * Math.max(0, time - from)) / (to - from);
  const path = ({ points }: Series): string =>
    `${points.map(([time, value], at) => (at === 0 ? `M${x(time)} ${scale.y(value)}` : `H${x(time)}V${scale.y(value)}`)).join("")}H${width}`;
  return (
    <div ref={ref} class="chart">
      <svg width={width} height={HEIGHT} role="img" aria-label={title}>
        <Axis {...scale} width={width} />
        {(["start", "middle", "end"] as const).map((anchor, at) => (
          <text
            key={anchor}
            x={LEFT + ((width - LEFT) * at) / 2}
            y={HEIGHT - 6}
            text-anchor={anchor}
          >
            {clock(from + ((to - from) * at) / 2)}
          </text>
        ))}
        {series.map(
          (it, at) =>
            it.points.length > 0 && <path key={it.name} class={`series s${at}`} d={path(it)} />,
        )}
      </svg>
      <div class="legend">
        {series.map(({ name }, at) => (
          <span key={name}>
            <svg width="28" height="8" aria-hidden="true">
              <path class={`series s${at}`} d="M0 4H28" />
            </svg>
            {name}
          </span>
        ))}
      </div>
    </div>
  );
}
