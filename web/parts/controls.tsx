import type { ComponentChildren } from "preact";
import { useId, useState } from "preact/hooks";
import { messageOf } from "../../src/core/refusal";
import { Store } from "../data/store";

/** Why the user's last action failed. */
export const failure = new Store<string | undefined>(undefined);

/** Runs an action once at a time, and shows why it failed. */
export function useAction(action: () => Promise<unknown>): [busy: boolean, run: () => void] {
  const [busy, setBusy] = useState(false);
  const run = (): void => {
    if (busy) return;
    setBusy(true);
    failure.set(undefined);
    void action()
      .catch((error: unknown) => failure.set(messageOf(error)))
      .finally(() => setBusy(false));
  };
  return [busy, run];
}

interface ActionProps {
  readonly run: () => Promise<unknown>;
  /** A question that must be answered first. */
  readonly ask?: string;
  readonly label?: string;
  readonly children: ComponentChildren;
}

export function Action({ run, ask, label, children }: ActionProps) {
  const [busy, start] = useAction(run);
  return (
    <button
      type="button"
      class={ask && "danger"}
      aria-label={label}
      aria-busy={busy}
      onClick={() => (!ask || confirm(ask)) && start()}
    >
      {children}
    </button>
  );
}

interface FieldProps {
  readonly label: string;
  readonly value: string | undefined;
  readonly set: (value: string) => void;
  readonly hint?: string;
  readonly placeholder?: string;
  readonly type?: "password" | "search";
  readonly required?: boolean;
  /** Values to choose from, each with its label. */
  readonly options?: readonly (readonly [value: string, label: string])[];
}

export function Field({ label, value = "", set, hint, options, ...rest }: FieldProps) {
  const id = useId();
  const shared = { id, value, "aria-describedby": hint && `${id}-hint` };
  return (
    <div class="field">
      <label for={id}>{label}</label>
      {options ? (
        <select {...shared} onChange={(event) => set(event.currentTarget.value)}>
          {options.map(([option, text]) => (
            <option key={option} value={option}>
              {text}
            </option>
          ))}
        </select>
      ) : (
        <input
          {...shared}
          {...(rest as object)}
          spellcheck={false}
          autocomplete="off"
          onInput={(event) => set(event.currentTarget.value)}
        />
      )}
      {hint && <small id={`${id}-hint`}>{hint}</small>}
    </div>
  );
}

export function Form({
  submit,
  class: kind,
  children,
}: {
  submit: () => void;
  class?: string;
  children: ComponentChildren;
}) {
  return (
    <form
      class={kind}
      onSubmit={(event) => {
        event.preventDefault();
        submit();
      }}
    >
      {children}
    </form>
  );
}

/** A form's texts, and for each the properties of its field. */
export function useFields<Name extends string>(first: Partial<Record<Name, string>>) {
  const [values, setValues] = useState(first);
  const bind = (name: Name) => ({
    value: values[name],
    set: (value: string) => setValues((earlier) => ({ ...earlier, [name]: value || undefined })),
  });
  return [values, bind] as const;
}
