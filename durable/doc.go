// Package durable keeps every version as one plain object in a slow, safe
// place, and gives lost chunks back from there. Its sub-packages are the places.
//
// It moves file data, and decides nothing: metadata says what to flush,
// restore and remove.
package durable
