import {
  type CSSProperties,
  createElement,
  type ForwardedRef,
  type ForwardRefExoticComponent,
  forwardRef,
  type ReactNode,
  type RefAttributes,
  useEffect,
  useImperativeHandle,
  useLayoutEffect,
  useRef,
} from "react";
import { defineUploader, type PartwayUploader } from "../page/uploader/element.ts";
import { type UploadsOptions, useFormIsPending, useLatest } from "./use-uploads.ts";

export interface UploaderProps extends Omit<UploadsOptions, "parser" | "concurrency" | "connections"> {
  parser?: "msgpack";
  required?: boolean;
  imports?: boolean;
  wholePage?: boolean;
  form?: string;
  id?: string;
  className?: string;
  style?: CSSProperties;
  /** Replaces the text in the drop zone. */
  children?: ReactNode;
}

const EVENTS = ["Added", "Progress", "Completed", "Failed", "Removed"] as const;

/** React 18 warns of a layout effect on a server, where no effect runs anyway. */
const useBrowserLayoutEffect = typeof document === "undefined" ? useEffect : useLayoutEffect;

function UploaderElement(props: UploaderProps, outerRef: ForwardedRef<PartwayUploader>): ReactNode {
  const ref = useRef<PartwayUploader>(null);
  const latest = useLatest(props);
  const { token, uploadToken, meta, texts } = props;
  // React sets no properties on an element that came from a server, and React 18 sets none at all. The element is
  // defined only afterwards, so that it never takes a file without its token and meta.
  useBrowserLayoutEffect(() => {
    if (ref.current) Object.assign(ref.current, { token, uploadToken, meta, texts });
    defineUploader();
  }, [token, uploadToken, meta, texts]);
  useBrowserLayoutEffect(() => {
    const element = ref.current;
    const over = new AbortController();
    const { signal } = over;
    for (const name of EVENTS) {
      const call = (event: Event): void => latest.current[`on${name}`]?.((event as CustomEvent).detail);
      element?.addEventListener(`partway-${name.toLowerCase()}`, call, { signal });
    }
    element?.addEventListener("change", () => latest.current.onChange?.(element.value), { signal });
    return () => over.abort();
  }, [latest]);
  useImperativeHandle(outerRef, () => ref.current as PartwayUploader, []);
  const locked = useFormIsPending() || props.locked || undefined;
  return createElement("partway-uploader", { ...attributesOf(props), locked, ref }, props.children);
}

/** `<partway-uploader>` as a component, for React 18 and 19, with or without server rendering. */
export const Uploader: ForwardRefExoticComponent<UploaderProps & RefAttributes<PartwayUploader>> =
  /* @__PURE__ */ forwardRef(UploaderElement);

function attributesOf(props: UploaderProps): object {
  const { id, style, form, lang, user, path, namespace, parser, name, scope, accept } = props;
  return {
    ...{ id, style, form, lang, user, path, namespace, parser, name, scope, accept },
    class: props.className,
    url: props.url?.toString(),
    "token-url": props.tokenUrl,
    "max-files": props.maxFiles,
    "max-file-size": props.maxFileSize,
    // React 18 writes false as the text "false", which would switch the attribute on.
    required: props.required || undefined,
    disabled: props.disabled || undefined,
    imports: props.imports || undefined,
    "whole-page": props.wholePage || undefined,
    "keep-files": props.keepFiles || undefined,
  };
}
