// Complex numbers as pairs of 16-bit integers, which x86 multiplies twice as fast as floats.
#pragma once

#include <cstdint>
#include <cstring>

#include "simd/lanes.hpp"

namespace guss {

// The sums of a.re b.re + a.im b.im, for as many numbers a as a packet of floats has lanes.
class ShortSums {
 public:
  static constexpr Index kSize = Wide<float, 1>::kSize;

#if defined(EIGEN_VECTORIZE_AVX512) && defined(__AVX512BW__)
  EIGEN_ALWAYS_INLINE void add(const std::int16_t* a, const std::int16_t* b) {
    const __m512i products = _mm512_madd_epi16(_mm512_loadu_si512(a), _mm512_set1_epi32(pair(b)));
    sums_ = in_register(_mm512_add_epi32(sums_, products));
  }
  EIGEN_ALWAYS_INLINE void store(float* to) const {
    _mm512_storeu_ps(to, _mm512_cvtepi32_ps(sums_));
  }

 private:
  __m512i sums_ = _mm512_setzero_si512();
#elif defined(EIGEN_VECTORIZE_AVX2) && !defined(EIGEN_VECTORIZE_AVX512)
  EIGEN_ALWAYS_INLINE void add(const std::int16_t* a, const std::int16_t* b) {
    const __m256i entries = _mm256_loadu_si256(reinterpret_cast<const __m256i*>(a));
    const __m256i products = _mm256_madd_epi16(entries, _mm256_set1_epi32(pair(b)));
    sums_ = in_register(_mm256_add_epi32(sums_, products));
  }
  EIGEN_ALWAYS_INLINE void store(float* to) const {
    _mm256_storeu_ps(to, _mm256_cvtepi32_ps(sums_));
  }

 private:
  __m256i sums_ = _mm256_setzero_si256();
#elif defined(EIGEN_VECTORIZE_SSE2) && !defined(EIGEN_VECTORIZE_AVX)
  EIGEN_ALWAYS_INLINE void add(const std::int16_t* a, const std::int16_t* b) {
    const __m128i entries = _mm_loadu_si128(reinterpret_cast<const __m128i*>(a));
    sums_ = _mm_add_epi32(sums_, _mm_madd_epi16(entries, _mm_set1_epi32(pair(b))));
  }
  EIGEN_ALWAYS_INLINE void store(float* to) const { _mm_storeu_ps(to, _mm_cvtepi32_ps(sums_)); }

 private:
  __m128i sums_ = _mm_setzero_si128();
#else
  void add(const std::int16_t* a, const std::int16_t* b) {
    for (Index i = 0; i < kSize; ++i) sums_[i] += (a[2 * i] * b[0]) + (a[(2 * i) + 1] * b[1]);
  }
  void store(float* to) const {
    for (Index i = 0; i < kSize; ++i) to[i] = static_cast<float>(sums_[i]);
  }

 private:
  std::array<std::int32_t, kSize> sums_{};
#endif

  static std::int32_t pair(const std::int16_t* parts) {
    std::int32_t both = 0;
    std::memcpy(&both, parts, sizeof(both));
    return both;
  }
};

}  // namespace guss
