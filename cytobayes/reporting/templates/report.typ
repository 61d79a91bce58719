// The content arrives as JSON, so its strings are never read as markup.
#let doc = json(bytes(sys.inputs.document))
#let (ink, soft, rule, tint) = (rgb("#1c2733"), rgb("#55616d"), rgb("#d5dae0"), rgb("#f1f5f9"))
#let (blue, red) = (rgb("#005a8f"), rgb("#a32a00"))

// A long path or name has nowhere to break. Boxes allow a break without adding a character to the text.
#let wrapped(words, longest: 24) = {
  show regex("\\S{" + str(longest) + ",}"): word => word.text.clusters().map(box).join()
  words
}
#let small(body) = text(size: 7.4pt, fill: soft, body)
#let mono(body) = text(font: ("DejaVu Sans Mono", "DejaVu Sans"), size: 7pt, body)

#set document(title: doc.title + ": " + doc.subtitle)
#set text(font: "DejaVu Sans", size: 8.5pt, fill: ink, lang: "en", ligatures: false, hyphenate: false)
#set par(leading: 0.6em, spacing: 0.95em)
#set list(spacing: 0.7em)
#set page(
  paper: "a4",
  margin: (x: 17.5mm, top: 19mm, bottom: 20mm),
  header: context if doc.stamp != "" and counter(page).get().first() > 1 {
    align(center, text(fill: red, weight: "bold", doc.stamp))
  },
  footer: context small(grid(
    columns: (1fr, auto), gutter: 1em, doc.footer, [Page #counter(page).display("1 of 1", both: true)],
  )),
)
#show heading.where(level: 1): it => block(
  width: 100%, above: 2em, below: 1em, inset: (bottom: 5pt), stroke: (bottom: 1.2pt + blue), sticky: true,
  text(size: 13pt, fill: blue, it.body),
)
#show heading.where(level: 2): it => block(above: 1.7em, below: 0.9em, sticky: true, text(size: 9.8pt, it.body))
#let figures = counter("figures")

#let setters = (
  Heading: b => heading(level: b.level, wrapped(b.text, longest: 60)),
  Note: b => block(small(wrapped(b.text, longest: 60))),
  Paragraph: b => block(wrapped(b.text, longest: 60)),
  Formulas: b => block(width: 100%, fill: tint, inset: 8pt, breakable: false, mono(wrapped(b.lines.join("\n"), longest: 80))),
  Bullets: b => list(..b.entries.map(wrapped.with(longest: 60))),
  Callout: b => block(
    width: 100%, inset: 9pt,
    fill: if b.grave { rgb("#fdece6") } else { rgb("#fff6e0") },
    stroke: if b.grave { 2pt + red } else { (left: 3pt + rgb("#e69f00")) },
    {
      block(sticky: true, below: 0.8em, text(
        weight: "bold", size: if b.grave { 11pt } else { 9pt }, fill: if b.grave { red } else { ink }, b.title,
      ))
      set text(size: 8pt)
      list(..b.entries.map(wrapped.with(longest: 60)))
    },
  ),
  Cards: b => block(above: 1.2em, below: 1.2em, grid(
    columns: (1fr,) * b.entries.len(), column-gutter: 6pt, fill: tint, inset: 9pt,
    ..b.entries.map(((name, value, detail)) => stack(
      spacing: 7pt, small(name), text(size: 12pt, weight: "bold", fill: blue, wrapped(value, longest: 16)), small(wrapped(detail)),
    )),
  )),
  Facts: b => {
    set text(size: if b.prominent { 8.5pt } else { 7.8pt })
    show regex("[0-9.]+( ± [0-9.]+( %)?| %)"): box // a figure stays on one line
    block(breakable: b.prominent or b.entries.map(entry => entry.at(1).len()).sum() > 2500 or b.entries.len() > 25, table(
      columns: (22%, 1fr), stroke: (_, _) => (top: 0.4pt + rule),
      inset: (left: 0pt, right: 6pt, y: if b.prominent { 7pt } else { 4pt }),
      ..b.entries.map(((name, value)) => (
        if b.prominent { text(weight: "bold", name) } else { text(fill: soft, wrapped(name, longest: 18)) },
        wrapped(value, longest: 50),
      )).flatten(),
    ))
  },
  Table: b => {
    set text(size: 7.4pt)
    let total = b.columns.map(column => column.width).sum()
    let cell((column, words)) = table.cell(breakable: false, {
      let room = calc.max(int(95 * column.width / total), 6) // letters that fit across it
      if column.kind == "code" { mono(words) } else { wrapped(words, longest: room) }
    })
    let long = b.rows.len() > 20 or b.rows.flatten().join("", default: "").len() > 2000
    block(breakable: long, sticky: b.note != "" and not long, below: if b.note == "" { 1.3em } else { 0.8em }, table(
      columns: b.columns.map(column => column.width * 1fr),
      align: (x, y) => (if b.columns.at(x).kind == "number" { right } else { left }) + (if y == 0 { bottom } else { top }),
      fill: (_, y) => if y == 0 { tint }, stroke: (_, _) => (bottom: 0.4pt + rule), inset: (x: 3.5pt, y: 3.8pt),
      table.header(..b.columns.map(column => text(weight: "bold", size: 6.8pt, wrapped(column.name)))),
      ..b.rows.map(row => b.columns.zip(row).map(cell)).flatten(),
    ))
    if b.note != "" { block(small(wrapped(b.note, longest: 60))) }
  },
  Picture: b => block(breakable: false, above: 1.4em, below: 1.4em, {
    figures.step()
    block(below: 0.6em, image(b.svg, width: 100%, alt: b.title))
    small[#text(weight: "bold", fill: ink)[Figure #context figures.display(). #b.title.] #wrapped(b.caption, longest: 60)]
  }),
  Signatures: b => block(breakable: false, inset: (top: 24pt), grid(
    columns: (auto, 3fr, 3fr, 2fr), column-gutter: 12pt, row-gutter: 28pt,
    ..b.roles.map(role => (
      text(weight: "bold", role),
      ..("Name", "Signature", "Date").map(what => block(width: 100%, inset: (top: 3pt), stroke: (top: 0.5pt), small(what))),
    )).flatten(),
  )),
)

#block(width: 100%, inset: (bottom: 8pt), stroke: (bottom: 1.2pt + blue), below: 1.2em, stack(
  spacing: 9pt, text(size: 20pt, weight: "bold", fill: blue, doc.title), text(fill: soft, wrapped(doc.subtitle, longest: 60)),
))
#for (b, next) in doc.blocks.zip(doc.blocks.slice(1) + ((block: none),)) {
  // A paragraph stays on the page of what it introduces, and signatures never stand alone.
  let leads = b.block == "Paragraph" and next.block in ("Table", "Bullets", "Formulas", "Facts") or next.block == "Signatures"
  if leads { block(sticky: true, setters.at(b.block)(b)) } else { setters.at(b.block)(b) }
}
