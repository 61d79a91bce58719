// The files that a drop or a chosen folder stands for.

"use strict";

async function onlyFcs(files) {
  const starts = await Promise.all(files.map((file) => file.slice(0, 3).text().catch(() => "")));
  const isFcs = (file, index) => starts[index] === "FCS" || /\.(fcs|lmd)$/i.test(file.name);
  // As on the command line, a folder stands for the files that are directly in it.
  return files.filter((file, index) => isFcs(file, index) && !file.name.startsWith(".") && file.webkitRelativePath.split("/").length <= 2);
}

async function filesIn(folder) {
  const reader = folder.createReader();
  const files = [];
  for (;;) {
    const entries = await new Promise((resolve, reject) => reader.readEntries(resolve, reject)); // some at a time
    if (!entries.length) return onlyFcs(files);
    for (const entry of entries.filter((one) => one.isFile)) {
      files.push(await new Promise((resolve, reject) => entry.file(resolve, reject)));
    }
  }
}

async function droppedFiles(transfer) {
  // The items are gone once the event has ended, so they are taken before anything is awaited.
  const items = [...transfer.items].filter((item) => item.kind === "file");
  const dropped = items.map((item) => [item.webkitGetAsEntry(), item.getAsFile()]);
  return (await Promise.all(dropped.map(([entry, file]) => (entry?.isDirectory ? filesIn(entry) : file)))).flat();
}
