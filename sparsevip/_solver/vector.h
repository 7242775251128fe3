/* Compiles a kernel twice, and lets the loader pick the version with wide vectors where they exist. */
#pragma once
#if defined(__x86_64__) && defined(__GLIBC__) && !defined(__clang__)
#define VECTORISED __attribute__((target_clones("fma", "default")))
#else
#define VECTORISED
#endif
#define INLINE static inline __attribute__((always_inline))
