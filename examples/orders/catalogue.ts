/** In cents. */
export const PRICES = new Map([
  ["coffee", 1450],
  ["filter", 390],
  ["grinder", 8900],
]);

export const FREE_SHIPPING_FROM = 5000;
export const SHIPPING = 490;
