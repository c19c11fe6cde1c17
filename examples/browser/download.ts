/** Fetches the emulator's and the guest's files, and reports how many bytes have come. */
export async function downloadMachine(onProgress: (bytes: number) => void) {
  let received = 0;
  const failure = new AbortController();
  async function download(name: string): Promise<ReadableStream<Uint8Array<ArrayBuffer>>> {
    const response = await fetch(name, { signal: failure.signal });
    if (!response.ok) throw new Error(`${name} gave status ${response.status}`);
    return response.body!.pipeThrough(
      new TransformStream({
        transform(chunk, controller) {
          failure.signal.throwIfAborted();
          onProgress(received += chunk.length);
          controller.enqueue(chunk);
        },
      }),
    );
  }
  const unzip = (body: ReadableStream) => body.pipeThrough(new DecompressionStream("gzip"));
  const [wasm, bios, vgaBios, kernel, initrd] = await Promise.all([
    download("v86.wasm"),
    download("bios.bin"),
    download("vgabios.bin"),
    download("bzImage"),
    download("initrd.gzip").then(unzip),
  ].map(async (body) => await new Response(await body).arrayBuffer())).catch((error) => {
    failure.abort();
    throw error;
  });
  return { wasm, bios, vgaBios, kernel, initrd };
}
