// Complex entries from scattered addresses into packs. Compilers do this a number at a time.
#pragma once

#include <array>
#include <cstring>

#include "simd/lanes.hpp"

namespace guss {

template <class Real>
EIGEN_ALWAYS_INLINE Split<Real> entry_at(const char* address) {
  Split<Real> entry;
  std::memcpy(&entry, address, sizeof(entry));
  return entry;
}

#ifdef EIGEN_VECTORIZE_AVX2
template <class Real>
EIGEN_ALWAYS_INLINE __m256d two_entries(const char* low, const char* high) {
  if constexpr (sizeof(Real) == sizeof(float)) {
    const __m128i first = _mm_loadl_epi64(reinterpret_cast<const __m128i*>(low));
    return _mm256_cvtps_pd(
        _mm_loadh_pi(_mm_castsi128_ps(first), reinterpret_cast<const __m64*>(high)));
  } else {
    return _mm256_loadu2_m128d(reinterpret_cast<const double*>(high),
                               reinterpret_cast<const double*>(low));
  }
}
#endif

// Transposes a square of Pack::kSize single-precision entries, each moved as if it were a double.
template <class From, class To>
EIGEN_ALWAYS_INLINE void transpose_entries(const From& row, const To& column) {
  using Packet = packets::packet_traits<double>::type;
  packets::PacketBlock<Packet, Pack::kSize> square;
  for (Index i = 0; i < Pack::kSize; ++i)
    square.packet[i] = packets::ploadu<Packet>(reinterpret_cast<const double*>(row(i)));
  packets::ptranspose(square);
  for (Index i = 0; i < Pack::kSize; ++i)
    packets::pstoreu(reinterpret_cast<double*>(column(i)), square.packet[i]);
}

// An entry for each lane of a block, from address(lane).
template <class Real, class Address>
EIGEN_ALWAYS_INLINE Split<Lanes> entries_at(const Address& address) {
  std::array<double, kBlock> re;
  std::array<double, kBlock> im;
#ifdef EIGEN_VECTORIZE_AVX2
  for (Index first = 0; first < kBlock; first += Pack::kSize) {
    const auto two = [&](Index lane) {
      return two_entries<Real>(address(first + lane), address(first + lane + 2));
    };
#ifdef EIGEN_VECTORIZE_AVX512
    const __m512d even = _mm512_insertf64x4(_mm512_castpd256_pd512(two(0)), two(4), 1);
    const __m512d odd = _mm512_insertf64x4(_mm512_castpd256_pd512(two(1)), two(5), 1);
    _mm512_storeu_pd(&re[first], _mm512_unpacklo_pd(even, odd));
    _mm512_storeu_pd(&im[first], _mm512_unpackhi_pd(even, odd));
#else
    const __m256d even = two(0);
    const __m256d odd = two(1);
    _mm256_storeu_pd(&re[first], _mm256_unpacklo_pd(even, odd));
    _mm256_storeu_pd(&im[first], _mm256_unpackhi_pd(even, odd));
#endif
  }
#else
  for (Index lane = 0; lane < kBlock; ++lane) {
    const Split<Real> entry = entry_at<Real>(address(lane));
    re[lane] = entry.re;
    im[lane] = entry.im;
  }
#endif
  return {Lanes::load(re.data()), Lanes::load(im.data())};
}

}  // namespace guss
