// The controller's time, by which bookings start and end. A moment is Unix time in milliseconds.

let skew = 0; // how far the controller's clock is ahead of the browser's

export const now = () => Date.now() + skew;

/** Heed an answer's Date header. It is cut to the second, and was written after `sent`. */
export function noteDate(header, sent) {
  const date = Date.parse(header);
  if (Number.isNaN(date)) return;
  const [least, most] = [date - Date.now(), date + 1000 - sent];
  skew = Math.min(Math.max(least <= 0 && most >= 0 ? 0 : skew, least), most);
}
