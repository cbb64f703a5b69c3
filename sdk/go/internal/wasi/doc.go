// Package wasi calls the part of wasi:http that wit/http.wit declares.
package wasi
