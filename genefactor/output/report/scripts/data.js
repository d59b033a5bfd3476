// The page's data, as packing.py packed it.

const DATA = JSON.parse(document.getElementById("data").textContent, (key, value) => {
  if (value?.$typed) {
    const text = atob(value.base64);
    const bytes = new Uint8Array(text.length);
    for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
    return new window[value.$typed](bytes.buffer);
  }
  if (value?.$rows === undefined) return value;
  const rows = Array.from({ length: value.$rows }, () => ({}));
  for (const [name, { texts, values }] of value.columns) {
    rows.forEach((row, i) => (row[name] = texts ? texts[values[i]] : values[i]));
  }
  return rows;
});

// The middle of the code's step, which rounds as the correlation itself does.
const correlationOf = (code) => (code + 0.5) / 20000;
